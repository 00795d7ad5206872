"""Model files with untrained weights, which are quick to make."""

from forecasting.catalogue import candidates
from forecasting.description import Description, Member
from forecasting.device import CPU
from forecasting.trained import TrainedModel


def save_model(folder, site, trained_until=0):
    """Saves a model of `air_temperature` at the site's station `wall`, and returns its path."""
    candidate = candidates(["nlinear"], others=0, whole_year=False, examples=0)[0]
    member = Member(station="wall", sensor="air_temperature", mean=0, scale=1, weights=[1])
    description = Description(
        site=site,
        quantity="air_temperature",
        trained_until=trained_until,
        parts=[candidate.part],
        neighbours=[],
        members=[member],
    )
    TrainedModel(description, [candidate.build()], CPU).save(folder)
    return folder / description.file_name
