"""Writes the docs' tables of columns and products from their declarations. Run it with `make docs`.

A table stands between a comment `<!-- table: NAMES -->` and `<!-- end -->`. NAMES are classes of products, or "common"
for the columns that all share, or "others" for the products that no page names.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxlgm.interfaces.columns import Column, Variant
from jaxlgm.interfaces.product import Product
from jaxlgm.io.deals.common_columns import COMMON_COLUMNS
from jaxlgm.products import PRODUCTS

PAGES = sorted(Path(__file__).parent.glob("*.md"))
_BLOCK = re.compile(r"<!-- table: (.*?) -->\n.*?<!-- end -->", re.DOTALL)


def with_current_tables(page: Path) -> str:
    """Returns the text of a page with each of its tables written afresh."""
    return _BLOCK.sub(
        lambda block: f"<!-- table: {block[1]} -->\n{_tables(block[1].split())}<!-- end -->",
        page.read_text(encoding="utf-8"),
    )


def _tables(names: Sequence[str]) -> str:
    if names == ["common"]:
        return _column_table(COMMON_COLUMNS)
    if names == ["others"]:
        placed = " ".join(block for page in PAGES for block in _BLOCK.findall(page.read_text(encoding="utf-8"))).split()
        others = [product for product in PRODUCTS if type(product).__name__ not in placed]
        return "## Further products\n\n" + _product_tables(others) if others else ""
    return _product_tables([product for product in PRODUCTS if type(product).__name__ in names])


def _product_tables(products: Sequence[Product]) -> str:
    variants = [variant for product in products for variant in product.variants]
    columns = dict.fromkeys(column for product in products for column in product.columns)
    if not columns:
        return _table(["`product`", "Meaning"], ([f"`{variant.name}`", variant.meaning] for variant in variants))
    rows = ([f"`{variant.name}`", variant.meaning, _required(variant), _optional(variant)] for variant in variants)
    return _table(["`product`", "Meaning", "Requires", "Also reads"], rows) + "\n" + _column_table(columns)


def _required(variant: Variant) -> str:
    return _listed([*(column.name for column in variant.required), *variant.also_requires])


def _optional(variant: Variant) -> str:
    return _listed(column.name for column in variant.optional)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _column_table(columns: Iterable[Column]) -> str:
    columns = list(columns)
    if not any(column.aliases + column.fallbacks for column in columns):
        return _table(["Column", "Meaning (default)"], ([f"`{column.name}`", column.meaning] for column in columns))
    rows = ([f"`{column.name}`", column.meaning, ", ".join(column.aliases + column.fallbacks)] for column in columns)
    return _table(["Column", "Meaning (default)", "Other headers"], rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cells) + " |\n" for cells in (header, *rows)]
    return lines[0] + "|" + "---|" * len(header) + "\n" + "".join(lines[1:])


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_current_tables(page), encoding="utf-8")
