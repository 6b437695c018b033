"""Files and what their formats mean: readers, annotations, EEGLAB's cuts and XDF."""
