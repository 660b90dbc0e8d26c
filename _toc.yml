format: jb-book
root: chapters/index
parts:
  - caption: I. Foundations
    numbered: 1
    chapters:
      - file: chapters/01-ruin-problem
      - file: chapters/02-tails
      - file: chapters/03-rare-events
  - caption: II. The classical theory
    numbered: 1
    chapters:
      - file: chapters/04-compound-poisson
      - file: chapters/05-bounds-asymptotics
      - file: chapters/06-renewal-model
      - file: chapters/07-levy
  - caption: III. Interest, tax and investment
    numbered: 1
    chapters:
      - file: chapters/08-discounted-claims
      - file: chapters/09-exceedance
      - file: chapters/10-tax
      - file: chapters/11-risky-investment
      - file: chapters/12-finite-time
  - caption: IV. Dependence
    numbered: 1
    chapters:
      - file: chapters/13-dependent-risks
      - file: chapters/14-least-risky
      - file: chapters/15-absolute-ruin
  - caption: V. Practice
    numbered: 1
    chapters:
      - file: chapters/16-claims-to-capital
      - file: chapters/17-how-large
      - file: chapters/18-large-portfolio
      - file: chapters/19-formulas
  - caption: Worksheet
    chapters:
      - file: chapters/your-claims
  - caption: Appendices
    chapters:
      - file: chapters/notation
      - file: chapters/toolkit
      - file: chapters/results
      - file: chapters/corrections
      - file: chapters/api
      - file: chapters/bibliography
