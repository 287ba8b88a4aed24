"""`Monitor`: the engine with a memory. It stores the history and follows its revisions."""
