"""The best family for the data in hand."""

from dataclasses import dataclass

from sensorplace.fitting.families.mix.family import Mix
from sensorplace.fitting.families.parametric import Scaled, Stationary
from sensorplace.fitting.task import Family, Task
from sensorplace.models.prior import Prior


@dataclass(frozen=True)
class Auto(Family):
    """For a series, the learned mix; with a method named, `scaled`; for one snapshot, a Matérn 3/2."""

    def suited_to(self, task: Task) -> Family:
        if len(task.snapshots) == 1:
            task.notes.append(
                "One snapshot cannot show how the field varies at each site, so the kernel is 'matern32'."
            )
            return Stationary()
        if task.method is not None:
            task.notes.append("The method named learns a GPyTorch kernel's parameters, so the kernel is 'scaled'.")
            return Scaled()
        return Mix()

    def fit(self, task: Task) -> Prior:
        return self.suited_to(task).fit(task)
