"""The shipped resamplers that make no cells of ours."""
