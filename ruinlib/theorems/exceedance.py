"""Hao's theorem on the maximum exceedance, for periods whose peaks are what ruins."""

from ruinlib.distributions.tail import Tail, heaviest, lightness
from ruinlib.errors import Array, AssumptionError
from ruinlib.solvers.period import Period


def _lighter(tail: Tail, other: Tail) -> bool:
    """Whether the first tail is known to be negligible beside the second, which is heavy."""
    if "D" in tail and "D" in other:
        return tail.matuszewska[0] > other.matuszewska[1]
    return tail.known and lightness(tail)[:2] > lightness(other)[:2]


def maximum_exceedance(period: Period, loss_below_peak: bool, x: Array) -> tuple[Array, str]:
    peak, loss = period.peak, period.net_loss
    if "S*" in heaviest(loss.tail, peak.tail) and not (loss_below_peak or _lighter(loss.tail, peak.tail)):
        # The larger of the two is what ruins. A bounded copula density keeps them from being large at once.
        area = peak.stop_loss(x) + loss.stop_loss(x)
        return area / -period.drift, "maximum exceedance, heavy-tailed peaks or losses"
    if "L" not in peak.tail and "L(γ)" not in peak.tail:
        raise AssumptionError(
            f"the theorem needs peaks with a long or an exponential-like tail; these are {peak.tail}: use solve"
        )
    rate = peak.tail.abscissa
    if rate == 0:
        if not (_lighter(loss.tail, peak.tail) or loss_below_peak):
            raise AssumptionError(
                f"the theorem needs losses with a lighter tail than the peaks, not one that is {loss.tail}: use solve"
            )
        return peak.stop_loss(x) / -period.drift, "maximum exceedance, heavy-tailed peaks"
    moment = float(loss.mgf(rate))
    # The second condition of the theorem asks more of the peaks, and so needs no moment beyond the rate.
    second = "S(γ)" in peak.tail and lightness(loss.tail) > lightness(peak.tail)
    if moment >= 1 or not (loss.tail.abscissa > rate or second):
        raise AssumptionError(
            f"the theorem needs E exp(s * net loss) < 1 a little beyond s = {rate:g}, where it is {moment:.4g}:"
            " here the losses, and not one peak, cause ruin. Use solve"
        )
    return rate / (1 - moment) * peak.stop_loss(x), "maximum exceedance, exponential-like peaks"
