"""What a file may hold, by its attribute `kind`. `csva.loading` has a reader for each."""

RESULT = "csva result"
ENSEMBLE = "csva ensemble"
CONTINUUM = "csva continuum"
DECONFINEMENT = "csva deconfinement"
SEARCH = "csva search"
NAMES = {
    RESULT: "a result",
    CONTINUUM: "a continuum study",
    DECONFINEMENT: "a deconfinement study",
    ENSEMBLE: "an ensemble",
    SEARCH: "the unfinished run of a deconfinement study",
}
"""What messages call each kind."""
