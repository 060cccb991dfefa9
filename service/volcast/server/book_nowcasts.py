"""A stored book's nowcast as a message."""

import math
import operator
from collections.abc import Mapping

import numpy as np

from volcast.intraday.book import VARIANCES, book_nowcast
from volcast.risk.portfolio.correlation import Correlation, forecast_correlation
from volcast.risk.portfolio.returns import ReturnHistory
from volcast.server.books import Book
from volcast_client.v1.forecasts_pb2 import QUALITY_DOUBTFUL
from volcast_client.v1.nowcasts_pb2 import Nowcast, PortfolioNowcast
from volcast_client.v1.portfolios_pb2 import SymbolProblem


class BookNowcasts:
    """Keeps the correlations from one call to the next, since only a close changes them."""

    def __init__(self) -> None:
        self._kept: tuple[list[ReturnHistory], Correlation] | None = None

    def message(
        self, book: Book, nowcasts: Mapping[str, Nowcast], missing: Mapping[str, Exception]
    ) -> PortfolioNowcast:
        """Each of the book's assets has a nowcast, or a reason why it is missing."""
        told, problems = {each.symbol for each in book.problems}, list(book.problems)
        for symbol, error in missing.items():
            kind = SymbolProblem.KIND_NO_FORECAST
            problems.append(SymbolProblem(symbol=symbol, kind=kind, reason=str(error)))
        for symbol, each in nowcasts.items():
            if each.quality == QUALITY_DOUBTFUL and symbol not in told:
                kind, reason = SymbolProblem.KIND_DOUBTFUL, "; ".join(each.quality_reasons)
                problems.append(SymbolProblem(symbol=symbol, kind=kind, reason=reason))
        assets = {symbol: asset for symbol, asset in book.assets.items() if symbol in nowcasts}
        book, held = book._replace(assets=assets, problems=problems), [nowcasts[s] for s in assets]
        message = PortfolioNowcast(
            quality=book.quality,
            problems=problems,
            left_out_value=sum(abs(v) for s, v in book.positions.items() if s not in assets),
            alarms=[alarm for each in held for alarm in each.alarms],
        )
        if held:
            variances = np.array(list(map(operator.attrgetter(*VARIANCES), held)))
            correlation = self._correlation(book.histories)
            figures = book_nowcast(book.values, book.sizes, correlation, variances)._asdict()
            message.MergeFrom(
                PortfolioNowcast(**{k: v for k, v in figures.items() if math.isfinite(v)})
            )
            # A market that has yet to open does not move the time on.
            times = [each.time.seconds for each in held if each.bars_seen]
            message.time.seconds = max(times, default=min(each.time.seconds for each in held))
        return message

    def _correlation(self, histories: list[ReturnHistory]) -> Correlation:
        if not (self._kept and list(map(id, self._kept[0])) == list(map(id, histories))):
            self._kept = histories, forecast_correlation(histories)
        return self._kept[1]
