"""The products. Each is one file or one folder, and one line in `PRODUCTS`.

This package is private: the public names are in `jaxlgm`.
"""

from jaxlgm.interfaces.product import Product
from jaxlgm.products.bonds.product import Bonds
from jaxlgm.products.caplets import Caps, Captions, Collars, Digitals
from jaxlgm.products.cms.product import CmsCaps, CmsRangeAccruals, CmsSpreads, CmsSwaps
from jaxlgm.products.cross_currency.product import CrossCurrencySwaps
from jaxlgm.products.limited_caps.product import LimitedCaps, Revolvers
from jaxlgm.products.structured import Floaters, RangeAccruals
from jaxlgm.products.swaps.product import PlainSwaps

# A deal with no `product` is the first variant of the first.
PRODUCTS: list[Product] = [
    PlainSwaps(),
    Floaters(),
    RangeAccruals(),
    Caps(),
    Collars(),
    Digitals(),
    Captions(),
    LimitedCaps(),
    Revolvers(),
    CmsSwaps(),
    CmsSpreads(),
    CmsRangeAccruals(),
    CmsCaps(),
    Bonds(),
    CrossCurrencySwaps(),
]
