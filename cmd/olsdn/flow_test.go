package main

import (
	"testing"
	"time"
)

func TestSizesAndStartsReadAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]uint64{
		"55MB": 55e6, "1.5 gb": 1.5e9, "2KiB": 2048, "900": 900, "0": 0, "-1MB": 0, "5Mbit": 0, "MB": 0, "NaN": 0, "1e30": 0,
	} {
		if got, err := parseSize(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
	now := time.Date(2030, 1, 31, 12, 0, 30, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"10m": "2030-01-31T12:10:30+01:00", "12:00": "2030-01-31T12:00:00+01:00", "2:00": "2030-02-01T02:00:00+01:00",
		"2031-01-01T00:00:00Z": "2031-01-01T00:00:00Z", "-5m": "", "soon": "",
	} {
		if got, err := parseStart(text, now); (err != nil) != (want == "") || err == nil && got.Format(time.RFC3339) != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}
