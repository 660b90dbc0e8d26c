name: Book

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

env:
  BOOK_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}

jobs:
  test:
    if: github.event_name != 'schedule'
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]
    container: python:${{ matrix.python }}-bookworm  # Debian, for the chromium that the browser tests use
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - name: Make the PDF, so that the site links to it
        if: matrix.python == '3.11'
        run: |
          apt-get update -qq
          apt-get install -y -qq --no-install-recommends $(make -s tex-packages)
          make pdf
      - run: .ci/run
      - if: matrix.python == '3.11'
        uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  newest-dependencies:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    container: python:3.14-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - run: pip install uv
      - run: uv pip compile --upgrade --all-extras pyproject.toml -o requirements.txt
      - run: .ci/run

  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      actions: read
      contents: write
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - name: Put the plain notebooks where Colab and Binder can open them
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          gh run download "$GITHUB_RUN_ID" --repo "$GITHUB_REPOSITORY" --name github-pages
          tar -xf artifact.tar ./notebooks
          cd notebooks
          git init -q -b notebooks
          git add .
          git -c user.name="github-actions[bot]" -c user.email="github-actions[bot]@users.noreply.github.com" \
            commit -q -m "Notebooks of $GITHUB_SHA"
          gh auth setup-git
          git push --force "$BOOK_REPOSITORY" notebooks
      - id: deploy
        uses: actions/deploy-pages@v5
