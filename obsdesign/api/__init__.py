"""One public function per command, and the judge that they share."""
