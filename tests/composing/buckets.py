"""Comparing the Jacobian of a compiled book with a table of risks."""

import numpy as np

from tests.markets import BP

SECTIONS = {"delta": "curves", "vega": "vols", "smile_vega": "smiles", "caplet_vega": "caplets"}


def assert_equals_risk(book, jacobian, risks):
    """Every bucket of every deal agrees, and the Jacobian has nothing else. The vols must be normal."""
    labels = book.labels
    for measure, section in SECTIONS.items():
        for index, slopes in jacobian[section].items():
            expected = np.zeros(slopes.shape)
            for row in risks.filter(measure=measure, factor=index).rows(named=True):
                label = " x ".join(row[axis] for axis in ("expiry", "tenor", "offset") if row[axis])
                expected[book.ids.index(row["id"])][labels[section][index] == label] = row["value"]
            np.testing.assert_allclose(1e-4 * np.asarray(slopes), expected, rtol=1e-7, atol=1e-7 * BP, err_msg=measure)
    by_kappa = dict(risks.filter(measure="kappa").select("id", "value").rows())
    expected = np.diag([by_kappa.get(name, 0) for name in book.ids])
    np.testing.assert_allclose(0.01 * np.asarray(jacobian["mean_reversion"]), expected, rtol=1e-7, atol=1e-7 * BP)
