package config

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Rate is a speed in bits a second, written as tc writes it: 20Mbit.
type Rate uint64

// The units of a Rate.
const (
	Kbit Rate = 1000
	Mbit      = 1000 * Kbit
	Gbit      = 1000 * Mbit
)

var rateUnits = []struct {
	name string
	size Rate
}{{"Gbit", Gbit}, {"Mbit", Mbit}, {"kbit", Kbit}, {"bit", 1}}

// Kbits returns the rate in kbit/s, the unit of olsrd.
func (r Rate) Kbits() uint32 { return uint32(min(r/Kbit, math.MaxUint32)) }

func (r Rate) String() string {
	for _, unit := range rateUnits {
		if r >= unit.size && r%unit.size == 0 {
			return strconv.FormatUint(uint64(r/unit.size), 10) + unit.name
		}
	}
	return "0bit"
}

// MarshalText writes the rate in the largest unit that keeps it exact.
func (r Rate) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads a number and a unit. It refuses Mbps and its kin, which
// are bits to most people and bytes to tc.
func (r *Rate) UnmarshalText(text []byte) error {
	const fastest = 1e15
	s := strings.TrimSuffix(strings.ToLower(string(text)), "/s")
	for _, unit := range rateUnits {
		if number, ok := strings.CutSuffix(s, strings.ToLower(unit.name)); ok {
			n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
			if bits := n * float64(unit.size); err == nil && bits >= 0 && bits <= fastest {
				*r = Rate(math.Round(bits))
				return nil
			}
		}
	}
	return errors.New("want a rate in bit, kbit, Mbit or Gbit, such as 20Mbit")
}
