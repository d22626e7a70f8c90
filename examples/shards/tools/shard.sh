#!/usr/bin/env bash
# Runs shard $1 of $2: every $2nd test, starting at the $1st.
mkdir -p results
position=0 status=0
for test in tests/*.sh; do
    if [ $((position++ % $2 + 1)) = "$1" ]; then
        if sh "$test"; then verdict=ok; else verdict=FAILED status=1; fi
        echo "$verdict $test" | tee -a "results/shard-$1"
    fi
done
exit $status
