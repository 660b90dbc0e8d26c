format: jb-book
root: chapters/index
parts:
  - caption: I. Foundations
    numbered: 1
    chapters:
      - file: chapters/01-ruin-problem
  - caption: II. The classical theory
    numbered: 1
    chapters:
      - file: chapters/04-compound-poisson
      - file: chapters/05-bounds-asymptotics
  - caption: Appendices
    chapters:
      - file: chapters/notation
      - file: chapters/api
      - file: chapters/bibliography
