package main

import (
	"math"
	"testing"
	"time"
)

func FuzzFlagValues(f *testing.F) {
	for _, seed := range []string{"55MB", "2 GiB", "10m", "02:00", "[fd00::2]:5004", "10.0.0.1,10.0.0.2,5Mbit", "NaN"} {
		f.Add(seed)
	}
	now := time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		if size, err := parseSize(text); err == nil && (size == 0) != (text == "") {
			t.Errorf("the size is %d", size)
		}
		if addr, _, err := parseFlowEnd(text); err == nil && !addr.IsValid() {
			t.Error("an end has no address")
		}
		if _, _, rate, err := parsePair(text); err == nil && (!(rate > 0) || math.IsInf(rate, 0)) {
			t.Errorf("the rate is %v", rate)
		}
		_, _ = parseStart(text, now)
	})
}
