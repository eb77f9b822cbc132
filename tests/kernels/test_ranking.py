import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from stopping.kernels.tensors import ranked

pytestmark = pytest.mark.usefixtures("two_threads")


@pytest.fixture(autouse=True, scope="module")
def _always_the_kernel():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stopping.kernels.tensors.FEW_ENTRIES", 0)
        yield


@settings(max_examples=200)
@given(
    width=st.sampled_from([1, 2, 5, 31, 32, 33, 64, 65, 100, 3968, 3969, 5000]),
    k=st.integers(1, 24),
    sign=st.sampled_from([1, -1]),
    grain=st.sampled_from([1e-9, 0.5, 100]),
    seed=st.integers(0, 99),
    count=st.sampled_from([1, 7, 8]),
)
def test_ranking_matches_a_stable_sort_even_with_ties(width, k, sign, grain, seed, count):
    rows = torch.randn(count, width, generator=torch.Generator().manual_seed(seed))
    rows, k = (rows / grain).round(), min(k, width)
    values, columns = ranked(rows, k, sign)
    expected = rows.sort(dim=1, descending=sign > 0, stable=True)
    assert torch.equal(values, expected.values[:, :k])
    assert torch.equal(columns, expected.indices[:, :k])


@pytest.mark.parametrize("k", [12, 40])
def test_ranking_when_the_leaders_share_one_lane(k):
    rows = (torch.arange(5000.0) + 1e4 * (torch.arange(5000) % 32 == 7)).expand(9, -1)
    assert torch.equal(ranked(rows, k, 1)[1], rows.topk(k).indices)
