"""Why a pair of records has the weight that it has."""
