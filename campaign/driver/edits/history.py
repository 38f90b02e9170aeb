"""The earlier versions of a campaign's study, and how the present one descends from them."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from campaign.analyses import catalogue
from campaign.study import kinship
from campaign.study.kinship import Kinship
from campaign.study.model import Model
from campaign.study.study import Study
from storage import store, studies
from storage.directory import Directory
from storage.files import StoreError
from storage.studies import Aliases
from workers.inputs.errors import InputError


class History:
    """As it was when this was made. `study` has the models that only look new under old keys."""

    def __init__(self, directory: Directory, study: Study) -> None:
        self.directory, self._groups = directory, store.definitions(directory)
        self._versions = studies.versions(directory)
        self._loaded: dict[int, Study | None] = {}
        self._wanted = [model for model in study.used_models() if not model.inline]
        self.aliases: Aliases = dict(self._aliases())
        self.study = catalogue.with_aliases(study, self.aliases)
        self._wanted = [self.study.model(model.name, model.scenario) for model in self._wanted]

    @property
    def last(self) -> Study | None:
        return self._version(0) if self._versions else None

    def group(self, model: Model) -> str | None:
        return store.find(self._groups, *model.stored_as)

    def kin(self, model: Model) -> Iterator[tuple[str, Kinship]]:
        """The other groups that hold runs of this model, the latest first.

        Two that are both in use take nothing from each other, lest an answer depend on a restart.
        """
        in_use = set(map(self.group, self._wanted))
        apart = in_use | {self.group(model)} if self.group(model) else set()
        for group, old in self._definitions.items():
            if group not in apart and isinstance(found := kinship.compare(old, model), Kinship):
                yield group, found

    def predecessor(self, model: Model) -> Model | None:
        """The last version's model of this label, or else one of its kind that is now gone."""
        earlier = self.last.used_models() if self.last else []
        labels = {present.label for present in self.study.used_models()}
        named = [old for old in earlier if old.label == model.label]
        gone = [old for old in earlier if old.label not in labels and old.kind == model.kind]
        gone.sort(key=lambda old: isinstance(kinship.compare(old, model), str))
        return next(iter(named + gone), None)

    def _aliases(self) -> Iterator[tuple[str, tuple[str, str]]]:
        """Models of different names never share a group, since each ends its runs in its way."""
        owners = {self.group(model): model.name for model in self._wanted}
        for model in (model for model in self._wanted if not self.group(model)):
            for group, kin in self.kin(model):
                if kin.is_identity and owners.setdefault(group, model.name) == model.name:
                    yield model.signature, kin.old.stored_as
                    break

    @cached_property
    def _definitions(self) -> dict[str, Model]:
        """A model that each group holds runs of."""
        found = {group: model for model in self._wanted if (group := self.group(model))}
        for index in range(len(self._versions)):
            if len(found) < len(self._groups) and (study := self._version(index)):
                for model in (m for some in study.scenarios.values() for m in some.values()):
                    if group := self.group(model):
                        found.setdefault(group, model)
        return found

    def _version(self, index: int) -> Study | None:
        """None if it cannot be loaded any more, as for want of a plug-in."""
        if index not in self._loaded:
            self._loaded[index] = None
            with suppress(InputError, StoreError):
                copy = studies.from_index(self.directory, self._versions[index])
                self._loaded[index] = catalogue.reload(copy)
        return self._loaded[index]
