package nameservice

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

// maxValidity is the longest that a message's header can say.
const maxValidity = 3968 * time.Second

type settings struct {
	ipv6   bool
	suffix string
	// records are sorted by kind. One without an address stands for the main address.
	records []record

	interval, validity, writeInterval time.Duration

	position               position
	positionFile, addHosts string

	hostsFile, servicesFile, macsFile, resolvFile, latlonFile output
}

// New makes the plugin.
func New(p *param.Set) plugin.Plugin {
	s := settings{
		ipv6:          p.IPv6,
		suffix:        p.String("suffix", ""),
		interval:      time.Duration(p.Int("interval", 120, 1, 86400)) * time.Second,
		validity:      param.One(p, "timeout", 1800*time.Second, parseValidity),
		writeInterval: time.Duration(max(p.Int("filewrite-interval", 5, 0, 86400), 1)) * time.Second,
		position:      position{param.One(p, "lat", 0, lenientDegrees(p, "lat")), param.One(p, "lon", 0, lenientDegrees(p, "lon"))},
		positionFile:  p.String("latlon-infile", ""),
		addHosts:      p.String("add-hosts", ""),
		hostsFile: output{
			path: p.String("hosts-file", "/var/run/hosts_olsr"), dated: true, mounted: true,
			script: p.String("name-change-script", ""), pidFile: p.String("sighup-pid-file", ""),
		},
		servicesFile: output{
			path: p.String("services-file", "/var/run/services_olsr"), dated: true,
			script: p.String("services-change-script", ""),
		},
		macsFile: output{
			path: p.String("macs-file", "/var/run/macs_olsr"), dated: true,
			script: p.String("macs-change-script", ""),
		},
		resolvFile: output{path: p.String("resolv-file", "/var/run/resolvconf_olsr"), dated: true, mounted: true},
		latlonFile: output{path: p.String("latlon-file", "")},
	}
	if s.validity <= s.interval {
		p.Warnf("timeout", "names last %v but are sent only every %v, so they will come and go", s.validity, s.interval)
	}
	if s.addHosts != "" && s.addHosts == s.hostsFile.path {
		p.Errorf("add-hosts", "add-hosts is the hosts-file itself, whose content would be lost; copy it to another file")
	}
	s.readRecords(p)
	return &service{settings: s, heard: table{routers: map[netip.Addr][]entry{}}}
}

func parseValidity(text string) (time.Duration, error) {
	seconds, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || !(seconds > 0) {
		return 0, errors.New("want a number of seconds above 0")
	}
	return time.Duration(min(seconds, maxValidity.Seconds()) * float64(time.Second)), nil
}

// lenientDegrees only warns: olsrd starts whatever a web form has put there.
func lenientDegrees(p *param.Set, key string) func(string) (float32, error) {
	return func(text string) (float32, error) {
		degrees, err := parseDegrees(text)
		if err != nil && text != "" {
			p.Warnf(key, "%s: %v; no position is announced", key, err)
		}
		return degrees, nil
	}
}

// wanted says what a record of each kind must look like.
var wanted = [kinds]string{
	kindHost:    "a name has only letters, digits and _.-",
	kindService: `want "scheme://host:port/path|tcp|description" without ' or \, the host being an IPv4 address or a name with the suffix`,
	kindMAC:     `want an address and a class, such as "02:ca:ff:ee:ba:be,1"`,
}

func (s *settings) readRecords(p *param.Set) {
	add := func(key string, r record) {
		if len(r.text) > maxText {
			r.text = strings.ToValidUTF8(r.text[:maxText], "")
			p.Warnf(key, "%s %q is cut to %d bytes", key, r.text, maxText)
		}
		if r.wellFormed(s.suffix) {
			s.records = append(s.records, r)
		} else {
			p.Warnf(key, "%s %q is not announced: %s", key, r.text, wanted[r.kind])
		}
	}
	isRecord := func(key string) bool {
		_, err := p.ParseAddr(key)
		return err == nil || slices.Contains([]string{"name", "dns-server", "service", "mac"}, strings.ToLower(key))
	}
	p.Match(isRecord, func(key, value string) (err error) {
		r := record{text: value}
		switch strings.ToLower(key) {
		case "name":
		case "service":
			r.kind = kindService
		case "mac":
			r.kind = kindMAC
		case "dns-server":
			r = record{kind: kindForwarder}
			if value != "" {
				r.addr, err = p.ParseAddr(value)
			}
		default:
			r.addr, err = p.ParseAddr(key)
		}
		add(key, r)
		return err
	})
	slices.SortStableFunc(s.records, func(a, b record) int { return cmp.Compare(a.kind, b.kind) })
}
