package main

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/client"
	"github.com/olsdn/olsdn/internal/config"
)

var errNoDuration = errors.New("--for: want a duration above zero, such as 30m")

// flowFlags are those of `olsdn flow add`.
type flowFlags struct {
	client.Request
	rate        config.Rate
	size, start string
	duration    time.Duration
	receivers   []string
}

func (f *flowFlags) bind(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Proto, "proto", "", "tcp or udp (default: all traffic between the two)")
	flags.StringVar(&f.Kind, "kind", "", "voice, video, data or bulk (default data)")
	flags.Func("rate", "the `rate` to reserve, such as 2Mbit (default: by kind)", func(s string) error { return f.rate.UnmarshalText([]byte(s)) })
	flags.StringVar(&f.size, "size", "", "in place of a rate, what is to be sent in that time, such as 55MB")
	flags.StringVar(&f.Priority, "priority", "", "realtime, high, normal or low (default: by kind)")
	flags.StringVar(&f.Routing, "routing", "", "a routing `policy` (default: the mesh's)")
	flags.StringVar(&f.start, "start", "", "a delay such as 10m, a time of day such as 02:00, or an RFC 3339 `time` (default now)")
	flags.DurationVar(&f.duration, "for", 5*time.Minute, "how long it lasts")
	flags.StringSliceVar(&f.receivers, "receiver", nil, "the `addresses` that get a flow to a multicast group")
}

func (f *flowFlags) request(from, to string, now time.Time) (client.Request, error) {
	r, errs := f.Request, make([]error, 6)
	r.Rate, r.DurationSeconds = uint64(f.rate), client.Seconds(f.duration)
	r.Src, r.SrcPort, errs[0] = parseFlowEnd(from)
	r.Dst, r.DstPort, errs[1] = parseFlowEnd(to)
	r.Size, errs[2] = parseSize(f.size)
	r.Start, errs[3] = parseStart(f.start, now)
	r.Receivers, errs[4] = parseEach(f.receivers, netip.ParseAddr, "an address")
	if f.duration <= 0 {
		errs[5] = errNoDuration
	}
	return r, errors.Join(errs...)
}

func parseEach[T any](words []string, parse func(string) (T, error), what string) (values []T, err error) {
	for _, word := range words {
		value, err := parse(strings.TrimSpace(word))
		if err != nil {
			return nil, fmt.Errorf("%.60q is not %s", word, what)
		}
		values = append(values, value)
	}
	return values, nil
}

func parseFlowEnd(text string) (netip.Addr, uint16, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr, 0, nil
	}
	end, err := netip.ParseAddrPort(text)
	if err != nil {
		return netip.Addr{}, 0, fmt.Errorf("%.60q is not an address such as 192.168.7.2, 192.168.7.2:5004 or [fd00::2]:5004", text)
	}
	return end.Addr(), end.Port(), nil
}

var sizeUnits = map[string]float64{
	"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

func parseSize(text string) (uint64, error) {
	if text == "" {
		return 0, nil
	}
	lower := strings.ToLower(text)
	number := strings.TrimRight(lower, "kmgtib")
	n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if bytes := n * sizeUnits[lower[len(number):]]; err == nil && bytes >= 1 && bytes < 1e18 {
		return uint64(math.Round(bytes)), nil
	}
	return 0, fmt.Errorf("--size: %.40q is not a size such as 55MB or 2GiB", text)
}

// parseStart takes a time of day for its next coming, in now's zone.
func parseStart(text string, now time.Time) (time.Time, error) {
	if text == "" || strings.EqualFold(text, "now") {
		return time.Time{}, nil
	}
	if delay, err := time.ParseDuration(text); err == nil && delay >= 0 {
		return now.Add(delay), nil
	}
	if clock, err := time.Parse("15:04", text); err == nil {
		at := time.Date(now.Year(), now.Month(), now.Day(), clock.Hour(), clock.Minute(), 0, 0, now.Location())
		if now.Sub(at) >= time.Minute {
			at = at.AddDate(0, 0, 1)
		}
		return at, nil
	}
	at, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return at, fmt.Errorf("--start: %.40q is none of 10m, 02:00 and 2030-01-31T02:00:00Z in form", text)
	}
	return at, nil
}
