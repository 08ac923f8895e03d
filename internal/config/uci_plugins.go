package config

import (
	"cmp"
	"os"
	"slices"
	"strings"
)

// ipv6Suffix keeps the files of the two halves of IpVersion 6and4 apart.
const ipv6Suffix = ".ipv6"

// uciParamOrder lists the parameters that the script writes first. The order
// matters to dyn_gw, which groups Ping and HNA lines by it.
var uciParamOrder = []string{
	"Host4", "Net4", "Host", "Net", "Host6", "Net6", "Ping", "redistribute", "NonOlsrIf",
	"name", "lat", "lon", "latlon_infile", "HNA", "hosts", "ipv6only",
}

var uciOutputFiles = []string{"latlon_file", "hosts_file", "services_file", "resolv_file", "macs_file", "file"}

func (u *uciFile) plugins() error {
	rank := map[string]int{}
	for _, name := range uciParamOrder {
		rank[name] = len(rank) + 1
	}
	// The rest come in the order in which the file first names them, in any plugin.
	for _, s := range u.sections {
		for _, o := range s.options {
			if s.kind == "LoadPlugin" && rank[o.name] == 0 {
				rank[o.name] = len(rank) + 1
			}
		}
	}
	place := func(o *uciOption) int { return cmp.Or(rank[o.name], len(rank)+1) }
	for _, s := range u.active("LoadPlugin") {
		library := s.get("library")
		if library.text == "" {
			u.warnf(u.at(s.line), "LoadPlugin: skipped: the option library is missing")
			continue
		}
		plugin, err := u.draft.plugin(library.text, u.at(library.line))
		if err != nil {
			return err
		}
		if plugin.Name == "nameservice" {
			u.fillNameservice(s, rank)
		}
		slices.SortStableFunc(s.options, func(a, b *uciOption) int { return cmp.Compare(place(a), place(b)) })
		for _, o := range s.options {
			for _, v := range u.values(o) {
				plugin.Params = append(plugin.Params, u.param(o.name, v))
			}
		}
		// The two halves listen on the same ports.
		if u.both && u.draft.IPv6 && s.option("ipv6only") == nil && slices.Contains([]string{"jsoninfo", "txtinfo", "netjson"}, plugin.Name) {
			plugin.Params = append(plugin.Params, Param{"ipv6only", "yes", plugin.Pos})
		}
	}
	return nil
}

func (u *uciFile) param(name string, v uciValue) Param {
	p := Param{strings.ToLower(strings.ReplaceAll(name, "_", "-")), v.text, u.at(v.line)}
	switch on, isBool := parseBool(v.text); {
	case name == "hosts": // "ADDRESS NAME" becomes nameservice's parameter ADDRESS
		if words := strings.Fields(v.text); len(words) > 0 {
			p.Key, p.Value = strings.ToLower(words[0]), strings.Join(words[1:], " ")
		}
	case name == "NonOlsrIf":
		if device, err := u.resolver()(v.text); err == nil {
			p.Value = device
		}
	case name == "ipv6only" && isBool && on:
		p.Value = "yes"
	case name == "ipv6only" && isBool:
		p.Value = "no"
	case u.both && u.draft.IPv6 && slices.Contains(uciOutputFiles, name):
		p.Value += ipv6Suffix
	}
	return p
}

// fillNameservice adds the script's defaults: the router's name and place.
// The script writes only the options that it ranks, so the suffix and the
// latlon file get theirs only if another section of the file has that option.
func (u *uciFile) fillNameservice(s *uciSection, rank map[string]int) {
	fill := func(name, value string) {
		if s.option(name) == nil && value != "" && rank[name] > 0 {
			s.set(name, uciValue{value, s.line}, false)
		}
	}
	system := u.system()
	fill("name", system.hostname)
	fill("suffix", ".olsr")
	fill("latlon_file", "/var/run/latlon.js")
	if s.option("lat") != nil || s.option("latlon_infile") != nil {
		return
	}
	s.remove("lon")
	const gpsFile = "/var/run/latlon.txt"
	if _, err := os.Stat(gpsFile); err == nil {
		fill("latlon_infile", gpsFile)
	} else {
		fill("lat", system.lat)
		fill("lon", system.lon)
	}
}
