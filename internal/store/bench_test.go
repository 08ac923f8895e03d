//go:build bench

package store

import "testing"

func TestBenchSeededFaults(t *testing.T) { seededFaults(t, 24) }
