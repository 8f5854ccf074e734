//! Partners' metadata: fetched, checked, cached and refreshed.
