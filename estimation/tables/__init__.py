"""Tables of counts, their labels, and the notation of models on them."""
