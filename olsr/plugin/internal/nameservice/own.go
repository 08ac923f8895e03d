package nameservice

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/olsdn/olsdn/internal/textfile"
	"github.com/olsdn/olsdn/olsr"
)

// position is in degrees, at olsrd's precision.
type position struct{ lat, lon float32 }

func (p position) known() bool { return p.lat != 0 && p.lon != 0 }

func parseDegrees(text string) (float32, error) {
	degrees, err := strconv.ParseFloat(strings.TrimSpace(text), 32)
	if err != nil || !(degrees >= -360 && degrees <= 360) {
		return 0, fmt.Errorf("%.40q is not a number of degrees, such as 52.52", text)
	}
	return float32(degrees), nil
}

// readPosition reads a file whose first line is "latitude,longitude".
func readPosition(path string) (position, error) {
	text, err := textfile.Read(path, 4096)
	if err != nil {
		return position{}, err
	}
	pos, err := parsePosition(text)
	if err != nil {
		return position{}, fmt.Errorf("%s: %w", path, err)
	}
	return pos, nil
}

func parsePosition(text string) (pos position, err error) {
	line, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	// GPS scripts add an altitude, which olsrd skips too. Decimal commas must
	// not pass for that.
	fields := strings.Split(line, ",")
	if len(fields) < 2 || len(fields) > 2 && !strings.Contains(fields[0], ".") {
		return pos, fmt.Errorf("%.40q is not a position, such as 52.52,13.41", line)
	}
	if pos.lat, err = parseDegrees(fields[0]); err != nil {
		return pos, err
	}
	pos.lon, err = parseDegrees(fields[1])
	return pos, err
}

// ownRecords returns the configured records that this router may announce
// now, and the rest. It may speak only for its own addresses and networks,
// which come and go while it runs.
func (s *settings) ownRecords(tables *olsr.Snapshot) (allowed, refused []record) {
	for _, r := range s.records { // sorted by kind, so names come before services
		if r.kind <= kindForwarder && (!r.addr.IsValid() || r.addr.IsUnspecified()) {
			r.addr = tables.MainAddr
		}
		ok := true
		switch r.kind {
		case kindHost, kindForwarder:
			ok = ownsAddr(tables, r.addr)
		case kindService:
			ok = s.ownsService(tables, allowed, r.text)
		}
		if ok {
			allowed = append(allowed, r)
		} else {
			refused = append(refused, r)
		}
	}
	return allowed, refused
}

func ownsAddr(tables *olsr.Snapshot, addr netip.Addr) bool {
	return addr == tables.MainAddr ||
		slices.ContainsFunc(tables.Interfaces, func(i olsr.Interface) bool { return i.Addr == addr }) ||
		slices.ContainsFunc(tables.Networks, func(n olsr.Network) bool {
			return n.Originator == tables.MainAddr && n.Prefix.Bits() > 0 && n.Prefix.Contains(addr)
		})
}

func (s *settings) ownsService(tables *olsr.Snapshot, names []record, line string) bool {
	host, _ := serviceHost(line, s.suffix)
	if addr, err := netip.ParseAddr(host); err == nil && ownsAddr(tables, addr) {
		return true
	}
	// olsrd compares only this much of a name. A stricter check would drop
	// services that it announces.
	return slices.ContainsFunc(names, func(name record) bool {
		n := len(name.text) - len(s.suffix)
		return name.kind == kindHost && (host == name.text+s.suffix || n >= 0 && strings.HasPrefix(host, name.text[:n]))
	})
}

// positionRecord also says whether this router is a gateway, and through
// which neighbour it reaches one.
func positionRecord(pos position, tables *olsr.Snapshot) record {
	gateway := 0
	if slices.ContainsFunc(tables.Networks, func(n olsr.Network) bool {
		return n.Originator == tables.MainAddr && n.Prefix.Bits() == 0
	}) {
		gateway = 1
	}
	via := netip.IPv4Unspecified()
	if tables.MainAddr.Is6() {
		via = netip.IPv6Unspecified()
	}
	if i := slices.IndexFunc(tables.Routes, func(r olsr.Route) bool { return r.Dst.Bits() == 0 }); i >= 0 {
		via = tables.Routes[i].NextHop
	}
	return record{kindPosition, via, fmt.Sprintf("%f,%f,%d", pos.lat, pos.lon, gateway)}
}
