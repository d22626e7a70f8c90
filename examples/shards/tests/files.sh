#!/bin/sh
echo one >"$TMPDIR/file" && [ -s "$TMPDIR/file" ]
