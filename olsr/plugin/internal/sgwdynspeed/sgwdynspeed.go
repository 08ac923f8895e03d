// Package sgwdynspeed is olsrd's plugin of that name. It takes the speeds that
// a SmartGateway announces from a file, which a measuring script keeps current.
package sgwdynspeed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/textfile"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fault"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

const (
	maxSpeed = 320_000_000 // kbit/s, the most that an HNA can say
	maxFile  = 64 << 10
)

// speeds are in kbit/s. Zero is not given.
type speeds struct{ up, down uint32 }

type follower struct {
	path   string
	period time.Duration
}

// New makes the plugin.
func New(p *param.Set) plugin.Plugin {
	f := follower{
		path:   p.String("speedfile", ""),
		period: time.Duration(p.Int("speedfileperiod", 10_000, 1000, 320_000_000)) * time.Millisecond,
	}
	if f.path == "" {
		p.Warnf("speedfile", "no speedFile is named, so the configured speeds hold")
	}
	return f
}

// Run implements plugin.Plugin.
func (f follower) Run(ctx context.Context, host plugin.Host) error {
	tick := time.NewTicker(f.period)
	defer tick.Stop()
	var (
		current speeds
		reading fault.Latch
	)
	for f.path != "" {
		found, err := read(f.path)
		reading.Report(host.Log(), "fault in the speed file; where it gives no speed, the last one holds", err)
		if next := (speeds{cmp.Or(found.up, current.up), cmp.Or(found.down, current.down)}); next != current {
			current = next
			host.SetGatewaySpeed(current.up, current.down)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
	}
	<-ctx.Done()
	return nil
}

func read(path string) (speeds, error) {
	text, err := textfile.Read(path, maxFile)
	if err != nil {
		return speeds{}, err
	}
	return parse(path, text)
}

// parse returns what the good lines say, and the fault of the first bad one.
func parse(path, text string) (s speeds, first error) {
	for i, line := range strings.Split(text, "\n") {
		if err := s.parseLine(line); err != nil && first == nil {
			first = fmt.Errorf("%s:%d: %.60q: %w", path, i+1, line, err)
		}
	}
	return s, first
}

func (s *speeds) parseLine(line string) error {
	line, _, _ = strings.Cut(line, "#")
	if strings.TrimSpace(line) == "" {
		return nil
	}
	name, value, _ := strings.Cut(line, "=")
	var speed *uint32
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "upstream":
		speed = &s.up
	case "downstream":
		speed = &s.down
	default:
		return errors.New("want upstream=N or downstream=N")
	}
	n, err := strconv.ParseUint(strings.TrimSpace(value), 10, 32)
	if err != nil || n > maxSpeed {
		return fmt.Errorf("want a whole number of kbit/s up to %d", maxSpeed)
	}
	// A script that measures nothing writes 0. The least speed says as much.
	*speed = max(uint32(n), 1)
	return nil
}
