"""Talk to a batch system: submit, test, list and cancel jobs. One file for each."""

from cluster_profiles.batch.base import Batch
from cluster_profiles.batch.local import Local
from cluster_profiles.batch.pbs import Pbs
from cluster_profiles.batch.slurm import Slurm
from cluster_profiles.profile import Profile


def batch_system(profile: Profile, title: str) -> Batch:
    kinds = {"local": Local, "slurm": Slurm, "pbs": Pbs, "torque": Pbs}
    return kinds.get(profile.scheduler, Batch)(profile, title)
