package namefile

import (
	"math"
	"strings"
	"testing"
	"unicode"
)

func FuzzPlaces(f *testing.F) {
	f.Add("10.0.0.1\ttown-hall.olsr\t# myself\r\n")
	f.Add("Node('10.0.0.1',52.5,13.4,0,'10.0.0.2','town-hall');\nSelf('fd00::1',NaN,1e999,0,'','\x1b[2J');")
	f.Fuzz(func(t *testing.T, text string) {
		places := Places{}
		if understood := places.parse(text); len(places) > understood {
			t.Errorf("%d places from %d lines", len(places), understood)
		}
		for addr, p := range places {
			onEarth := math.Abs(p.Location.Lat) <= 90 && math.Abs(p.Location.Lng) <= 180
			if !addr.IsValid() || !onEarth || len(p.Name) > maxName || strings.ContainsFunc(p.Name, unicode.IsControl) {
				t.Errorf("%v is %+v", addr, p)
			}
		}
	})
}
