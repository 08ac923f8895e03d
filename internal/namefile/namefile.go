// Package namefile reads routers' names and positions from the files that the
// nameservice plugin writes: its hosts file, and its latlon file.
package namefile

import (
	"math"
	"net/netip"
	"strconv"
	"strings"
	"unicode"

	"github.com/olsdn/olsdn/internal/overview"
)

const (
	maxPlaces = 1 << 16
	maxName   = 127 // bytes, as in nameservice
)

// Places are by address.
type Places map[netip.Addr]overview.Place

// parse adds what text says, in either format, and returns how many lines said
// something. An address keeps its first name and position. Other lines are
// skipped, since a latlon file is mostly links.
func (p Places) parse(text string) (understood int) {
	for line := range strings.Lines(text) {
		addr, place, ok := parseCall(strings.TrimSpace(line))
		if !ok {
			addr, place, ok = parseHost(line)
		}
		if ok {
			p.add(addr, place)
			understood++
		}
	}
	return understood
}

func (p Places) add(addr netip.Addr, place overview.Place) {
	held, known := p[addr]
	if !known && len(p) >= maxPlaces {
		return
	}
	if held.Name == "" {
		held.Name = printable(place.Name)
	}
	if held.Location == (overview.Location{}) {
		held.Location = place.Location
	}
	p[addr] = held
}

// printable also copies the name, which would otherwise hold on to its whole file.
func printable(name string) string {
	return strings.Clone(strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return -1
	}, strings.ToValidUTF8(name[:min(len(name), maxName)], "")))
}

// parseHost reads "10.0.0.1 town-hall.olsr # myself".
func parseHost(line string) (netip.Addr, overview.Place, bool) {
	line, _, _ = strings.Cut(line, "#")
	fields := strings.Fields(line)
	if len(fields) < 2 {
		return netip.Addr{}, overview.Place{}, false
	}
	addr, err := netip.ParseAddr(fields[0])
	return addr, overview.Place{Name: fields[1]}, err == nil
}

// parseCall reads "Node('10.0.0.1',52.5,13.4,0,'10.0.0.2','town-hall');", or the same with Self.
func parseCall(line string) (netip.Addr, overview.Place, bool) {
	function, rest, _ := strings.Cut(line, "(")
	args := strings.SplitN(strings.TrimRight(rest, ");"), ",", 6)
	if !strings.EqualFold(function, "Node") && !strings.EqualFold(function, "Self") || len(args) < 6 {
		return netip.Addr{}, overview.Place{}, false
	}
	for i, arg := range args {
		args[i] = strings.Trim(arg, `'" `)
	}
	place := overview.Place{Name: args[5]}
	lat, latErr := strconv.ParseFloat(args[1], 64)
	lng, lngErr := strconv.ParseFloat(args[2], 64)
	if latErr == nil && lngErr == nil && math.Abs(lat) <= 90 && math.Abs(lng) <= 180 {
		place.Location = overview.Location{Lat: lat, Lng: lng}
	}
	addr, err := netip.ParseAddr(args[0])
	return addr, place, err == nil
}
