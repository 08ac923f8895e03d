package config

import (
	"strings"
	"testing"
)

func FuzzArgs(f *testing.F) {
	f.Add("olsrd -f a.conf -i wlan0 wlan1 -hint 2.0 -nofork")
	f.Fuzz(func(t *testing.T, line string) {
		argv := strings.Split(line, " ")
		if c, err := ParseArgs(argv); err == nil && len(c.Files)+len(c.flags) >= len(argv) {
			t.Errorf("more was read than is there: %+v", c)
		}
	})
}
