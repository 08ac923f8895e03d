package config

import (
	"fmt"
	"net/netip"
	"strings"
)

// Balance has the controller move flows off busy links.
type Balance struct {
	// Threshold is the utilisation at which flows move, in per cent.
	Threshold uint8 `yaml:"threshold" range:"20,100"`
	// LinkRate and SharedAirtime describe a link of which nothing else is known.
	LinkRate      Rate        `yaml:"link_rate" range:"1kbit,1000Gbit"`
	SharedAirtime bool        `yaml:"shared_airtime"`
	Links         []KnownLink `yaml:"links"`
}

func (b *Balance) setDefaults() {
	b.Threshold, b.LinkRate, b.SharedAirtime = 80, 20e6, true
}

// KnownLink is what the admin knows of one link.
type KnownLink struct {
	Between LinkEnds `yaml:"between" required:"true"`
	Rate    Rate     `yaml:"rate"` // zero: not known
	// Dedicated marks a cable, or a radio with a channel of its own.
	Dedicated bool `yaml:"dedicated"`
}

// LinkEnds are the main addresses of two routers.
type LinkEnds struct{ A, B netip.Addr }

// UnmarshalText reads two addresses with a space between them.
func (e *LinkEnds) UnmarshalText(text []byte) error {
	if words := strings.Fields(string(text)); len(words) == 2 {
		e.A, _ = netip.ParseAddr(words[0])
		e.B, _ = netip.ParseAddr(words[1])
		if e.A.IsValid() && e.B.IsValid() && e.A != e.B {
			return nil
		}
	}
	return fmt.Errorf("%q is not the main addresses of two routers, such as \"10.0.0.1 10.0.0.2\"", clip(string(text)))
}

// MarshalText writes what UnmarshalText reads.
func (e LinkEnds) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%v %v", e.A, e.B), nil }
