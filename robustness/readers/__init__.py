"""What a mark does to the owner's own readers: in browsers, in search and in size."""
