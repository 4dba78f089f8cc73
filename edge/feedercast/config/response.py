"""The `[response]` table: how events are taken and settled."""

from feedercast.config.fields import Table


class Response(Table):
    accept_estimates: bool = False

    @property
    def rule_names(self) -> tuple[str, ...]:
        """Every name that a meter's `baselines` may hold."""
        return ("high-5-of-10",)
