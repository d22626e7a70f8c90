#!/bin/sh
[ "$(echo abc | tr b x)" = axc ]
