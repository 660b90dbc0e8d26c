title: Ruin Theory, Computed
author: the ruinlib contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, ".*", "**.ipynb_checkpoints", build, coursework, docs, handouts, submissions, tests]
bibtex_bibfiles: [chapters/references.bib]

execute:
  execute_notebooks: cache  # _ext/notebook_cache.py fills it
  timeout: 300

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

html:
  home_page_in_navbar: true

latex:
  latex_engine: xelatex
  use_jupyterbook_latex: false  # _ext/print_edition.py arranges the pages
  latex_documents:
    targetname: ruin-theory-computed.tex

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx_proof
    - sphinx_exercise
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
  local_extensions:
    book_extension: _ext
    downloads: _ext
    notebook_cache: _ext
    print_edition: _ext
  config:
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_typehints: none
    autodoc_member_order: bysource
    autodoc_preserve_defaults: true
    default_role: literal
    napoleon_use_ivar: true
    napoleon_use_param: false
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_output_stderr: error
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    math_numfig: true
    proof_minimal_theme: false
    html_static_path: [_ext/static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_theme_options:
      navbar_persistent: []  # else the menu button is dead and the search bar doubles
    nb_mime_priority_overrides: [[latex, text/html, 25]]  # tables, after pictures and before plain text
    latex_additional_files: [_ext/ruinbook.sty]
    latex_domain_indices: false
    latex_use_xindy: false
    latex_table_style: [booktabs]
    latex_elements:
      papersize: a4paper
      pointsize: 11pt
      extraclassoptions: oneside,openany
      figure_align: H  # the prose says "here"
      fncychap: ""
      fontenc: \usepackage{mathpazo}\usepackage[no-math]{fontspec}
      fontpkg: >-
        \setmainfont{TeX Gyre Pagella}[Ligatures=TeX]\setsansfont{TeX Gyre Heros}
        \setmonofont{DejaVu Sans Mono}[Scale=0.82]
      maketitle: \booktitlepage
      makeindex: ""
      printindex: ""
      preamble: \usepackage{ruinbook}
      tableofcontents: \renewcommand{\contentsname}{Contents}\sphinxtableofcontents
      sphinxsetup: >-
        hmargin=2.6cm, vmargin=2.6cm, verbatimwithframe=false, verbatimhintsturnover=false, VerbatimColor={gray}{0.96},
        TitleColor={gray}{0}, InnerLinkColor={HTML}{005A8C}, OuterLinkColor={HTML}{005A8C}
