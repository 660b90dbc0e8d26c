"""Arrange the book for LaTeX: parts, boxes with the site's numbers, and the solutions at the back."""

from string import ascii_uppercase
from typing import Any

from docutils import nodes
from print_tables import fit_columns, from_html, latex
from sphinx import addnodes
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx_exercise.nodes import is_exercise_node, solution_node
from sphinx_proof.nodes import NODE_TYPES, proof_node

BIBLIOGRAPHY = "chapters/bibliography"
STILL = (
    " On the site and in the notebook this figure has two sliders."
    " Here the legend stands for the first, and the second is held as the title says. The dotted line is 1 in 200."
)


def docname(node: nodes.Element) -> str:
    while "docname" not in node:
        node = node.parent
    return node["docname"]


def boxed(kind: str, title: list[nodes.Node], body: list[nodes.Node], label: str = "") -> list[nodes.Node]:
    anchor = rf"\phantomsection\label{{\detokenize{{{label}}}}}" if label else ""
    heading = nodes.inline("", "", latex(f"\n\n\\begin{{{kind}}}{{"), *title, latex("}" + anchor))
    return [heading, *body, latex(rf"\end{{{kind}}}", block=True)]


def replace(node: nodes.Element, others: list[nodes.Node]) -> None:
    """Unlike `replace_self`, this does not hand the old node's labels on."""
    node.parent.replace(node, others)


class PrintEdition(SphinxPostTransform):
    default_priority = 800
    formats = ("latex",)

    def run(self, **_: Any) -> None:
        self.cells()
        self.statements()
        self.links_to_exercises()
        self.solutions()
        self.parts()

    def every(self, kind: Any) -> list[Any]:
        return list(self.document.findall(kind))

    def cells(self) -> None:
        for cell in self.every(lambda node: isinstance(node, nodes.container) and node.get("hide_mode")):
            for part in cell.children[:]:
                if cell["hide_mode"] == "all" or part.get("nb_element") == "cell_code_source":
                    cell.remove(part)
        for raw in self.every(nodes.raw):
            if raw["format"] == "html" and "<table" in raw.astext():
                replace(raw, [from_html(raw.astext())])
        for figure in self.every(nodes.figure):
            if any(name.startswith("fig-explore-") for name in figure["ids"]):
                figure.next_node(nodes.caption).append(nodes.Text(STILL))
        for table in self.every(nodes.table):
            fit_columns(table)

    def statements(self) -> None:
        # In print, a bare "Proposition 1" of an appendix could not be found.
        parts, lettered = self.config.external_site_map.root.subtrees, {}
        appendices = [name for part in parts if not part.numbered for name in part.items]
        letters = {name: f"{letter}." for name, letter in zip(appendices, ascii_uppercase, strict=False)}
        for node in self.every(lambda node: isinstance(node, tuple(NODE_TYPES.values()))):
            name, label = docname(node), node["label"]
            number = ".".join(map(str, self.env.toc_fignumbers[name][node["countertype"]][label]))
            called = f"{node['realtype'].title()} {letters.get(name, '')}{number}"
            lettered[label] = f"{node['realtype'].title()} {number}", called
            title = [nodes.Text(called), *node[0].children]
            replace(node, boxed("statement", title, node[1:], f"{name}:{label}"))
        for link in self.every(nodes.reference):
            on_site, called = lettered.get(
                link.get("refid") or link.get("refuri", "").partition("#")[2], (None, "")
            )
            if link.astext() == on_site:
                link[:] = [nodes.Text(called)]
        for node in self.every(is_exercise_node):
            replace(node, boxed("exercise", node[0].children, node[1:], f"exercise:{node['label']}"))
        for node in self.every(proof_node):
            first = node.next_node(nodes.Text)
            first.parent.replace(first, nodes.Text(first.removeprefix("Proof.")))
            replace(node, boxed("argument", [nodes.Text("Proof")], node[0].children))
        for node in self.every(nodes.admonition):
            kind = "argument" if "dropdown" in node["classes"] else "aside"
            replace(node, boxed(kind, node[0].children, node[1:]))

    def links_to_exercises(self) -> None:
        """sphinx-exercise resolves only those that stay within their chapter."""
        for link in self.every(addnodes.number_reference):
            label = link.get("refuri", "").partition("#")[2]
            if label in self.env.sphinx_exercise_registry:
                replace(link, [latex(rf"\hyperref[exercise:{label}]{{{link.astext()}}}")])

    def solutions(self) -> None:
        chapter = nodes.section("", nodes.title(text="Solutions to the exercises"), ids=["solutions"])
        sections: dict[str, nodes.section] = {}
        for node in self.every(solution_node):
            name, label = docname(node), node["target_label"]
            if name not in sections:
                number = self.env.toc_secnumbers[name][""][0]
                title = nodes.title(text=f"Chapter {number}. {self.env.titles[name].astext()}")
                sections[name] = nodes.section("", title)
                # Labels belong to their file, wherever they are printed.
                chapter += addnodes.start_of_file("", sections[name], docname=name)
            number = ".".join(map(str, self.env.toc_fignumbers[name]["exercise"][label]))
            replace(node, [latex(rf"\seesolution{{{label}}}", block=True)])
            sections[name].extend([latex(rf"\solution{{{number}}}{{{label}}}", block=True), *node[1:]])
        last = next(file for file in self.every(addnodes.start_of_file) if file["docname"] == BIBLIOGRAPHY)
        last.parent.insert(last.parent.index(last), chapter)

    def parts(self) -> None:
        self.document.next_node(nodes.section).insert(1, latex(r"\preface", block=True))
        files = {file["docname"]: file for file in reversed(self.every(addnodes.start_of_file))}
        in_appendix = False
        for part in self.config.external_site_map.root.subtrees:
            first = files[part.items[0]]
            if part.numbered:
                first.insert(0, latex(rf"\part{{{part.caption.split('. ', 1)[1]}}}", block=True))
            elif not in_appendix:
                first.insert(0, latex(r"\appendices", block=True))
                in_appendix = True


def setup(app: Any) -> dict[str, Any]:
    app.add_post_transform(PrintEdition)
    return {"parallel_read_safe": True}
