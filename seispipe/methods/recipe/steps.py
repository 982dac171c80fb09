"""The recipe of a run, as it is saved with the job and shown to the user."""

from pydantic import BaseModel, ConfigDict

WINDOWS = "time windows"


class Recipe(BaseModel):
    """The names of the `transforms` and `predictors` that a survey gets, and the reason for each step `left_out`.

    The `leader` is a predictor that had most of the blend in the trial, so that Algorithm 4 needs little effort.
    """

    model_config = ConfigDict(frozen=True)

    transforms: list[str] = []
    predictors: list[str] = []
    left_out: dict[str, str] = {}
    leader: str | None = None

    def with_predictor(self, name: str) -> "Recipe":
        left_out = {step: reason for step, reason in self.left_out.items() if step != name}
        return self.model_copy(update={"predictors": [name, *self.predictors], "left_out": left_out})

    def without(self, names: list[str], reason: str) -> "Recipe":
        predictors, left_out = [name for name in self.predictors if name not in names], dict.fromkeys(names, reason)
        return self.model_copy(update={"predictors": predictors, "left_out": self.left_out | left_out})

    @property
    def omissions(self) -> list[str]:
        """A sentence for each reason, which names the steps that it rules out."""
        steps_of: dict[str, list[str]] = {}
        for step, reason in self.left_out.items():
            steps_of.setdefault(reason, []).append(step)
        return [f"Left out {', '.join(steps)}: {reason}." for reason, steps in steps_of.items()]
