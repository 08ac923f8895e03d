package agent

import (
	"testing"
	"time"
)

// With Berlin's timers a link outlives its last HELLO by two minutes.
func TestTrial(t *testing.T) {
	start := time.Unix(1e9, 0)
	at := func(seconds int) time.Time { return start.Add(time.Duration(seconds) * time.Second) }
	trial := newTrial(linkView{symmetric: true, hello: 3 * time.Second, validity: 125 * time.Second}, start)
	for name, c := range map[string]struct {
		now, heard                int
		symmetric, passes, isLost bool
	}{
		"a view from before":         {now: -1, heard: -60},
		"a few HELLOs are lost":      {now: 15, heard: -10, symmetric: true},
		"we are deaf":                {now: 19, heard: -1, symmetric: true, isLost: true},
		"we may still prove mute":    {now: 120, heard: 119, symmetric: true},
		"we are mute":                {now: 126, heard: 125, isLost: true},
		"both ways outlast the link": {now: 150, heard: 149, symmetric: true, passes: true},
	} {
		passed, err := trial.judge(linkView{symmetric: c.symmetric, heard: at(c.heard)}, at(c.now))
		if passed != c.passes || (err != nil) != c.isLost {
			t.Errorf("%s: passed %v, %v", name, passed, err)
		}
	}
	if newTrial(linkView{}, start) != nil {
		t.Error("an interface with no neighbour is on trial")
	}
}
