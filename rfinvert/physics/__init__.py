"""Wave propagation and travel times: arrays in, arrays out."""
