"""One module for each method: objects in, a result out."""
