"""One description of an event, from which resamplers learn and in which bias is searched for."""
