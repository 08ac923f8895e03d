package nameservice

import (
	"net/netip"
	"slices"
	"strings"
	"time"
)

// recallTime is how long a name from the files waits for its router to speak:
// five announcements at the default interval.
const recallTime = 10 * time.Minute

// recall fills the table from the files that an earlier daemon left, be that
// olsrd. Routers announce only every few minutes, and DNS must not go blank
// meanwhile after an upgrade, a reload or a migration.
func (s *service) recall() {
	expires := time.Now().Add(min(recallTime, s.validity))
	for _, file := range []struct {
		*output
		parse func(line string) (origin string, r record)
	}{
		{&s.hostsFile, s.parseHost},
		{&s.servicesFile, listParser(kindService)},
		{&s.macsFile, listParser(kindMAC)},
		{&s.latlonFile, parseNode},
	} {
		text := string(file.read())
		if i := strings.LastIndex(text, addedEnd); i >= 0 {
			text = text[i:]
		}
		// The files have each router's newest record first.
		for _, line := range slices.Backward(strings.Split(text, "\n")) {
			origin, r := file.parse(line)
			from, err := netip.ParseAddr(origin)
			if err == nil && from.Is6() == s.ipv6 && from.Zone() == "" && r.wellFormed(s.suffix) {
				s.heard.recall(from, r, expires)
			}
		}
	}
}

// parseHost finds no address as the origin of an own name or an alias.
func (s *service) parseHost(line string) (origin string, r record) {
	entry, origin, _ := strings.Cut(line, "\t# ")
	host, name, _ := strings.Cut(entry, "\t")
	name, ours := strings.CutSuffix(name, s.suffix)
	addr, err := netip.ParseAddr(host)
	if err != nil || !ours || addr.Zone() != "" {
		return "", record{}
	}
	return origin, record{kindHost, addr, name}
}

func listParser(k kind) func(string) (string, record) {
	return func(line string) (string, record) {
		text, origin, _ := strings.Cut(line, "\t\t#")
		return origin, record{kind: k, text: text}
	}
}

// parseNode reads Node('origin',latitude,longitude,gateway,'next hop','name');
func parseNode(line string) (origin string, r record) {
	parts := strings.Split(line, "'")
	if len(parts) < 4 || parts[0] != "Node(" {
		return "", record{}
	}
	via, err := netip.ParseAddr(parts[3])
	if err != nil || via.Zone() != "" {
		return "", record{}
	}
	return parts[1], record{kindPosition, via, strings.Trim(parts[2], ",")}
}
