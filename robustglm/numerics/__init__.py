"""Linear algebra, scaling, compilation, threads and progress. Nothing here knows of models."""
