"""The agents' own words, for `status`. They stay in memory, and are worked out only when somebody asks."""

from collections.abc import Mapping

from ...messages.sight import Sight
from ...policy.saying import words_of
from .secrets import Secrets
from .views import Launches


class Sayings:
    """A view of the sights that the Deacon monitor judged last."""

    def __init__(self, sights: Mapping[str, Sight], launches: Launches, secrets: Secrets) -> None:
        self._sights, self._launches, self._secrets = sights, launches, secrets
        self._words: dict[str, tuple[Sight, str]] = {}

    def sight(self, name: str) -> Sight | None:
        """Of its present launch, and never of a predecessor."""
        sight, launch = self._sights.get(name), self._launches.running(name)
        return sight if sight and launch and sight.process == launch.process else None

    def words(self, name: str) -> str:
        if len(self._words) > len(self._sights):
            self._words = {each: known for each, known in self._words.items() if each in self._sights}
        if not (sight := self.sight(name)):
            return ""
        if name not in self._words or self._words[name][0] is not sight:
            self._words[name] = sight, words_of(sight, lambda: self._secrets.of(name))
        return self._words[name][1]
