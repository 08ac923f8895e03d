package query

import "strings"

// Tables is a set of the tables that jsoninfo and txtinfo print.
type Tables uint32

// The tables, in the order in which they are printed.
const (
	Neighbors Tables = 1 << iota
	Links
	Routes
	HNA
	MID
	Topology
	Gateways
	Interfaces
	TwoHop
	SmartGateway
	Position
	Version
	Config
	Plugins
	// ConfigFile is printed only if nothing else is asked for.
	ConfigFile
	// Counters is not olsrd's, so no group holds it.
	Counters

	runtime = Version - 1
	startup = Version | Config | Plugins
)

// Choose returns those of a plugin's printers that are asked for, in the order of the tables.
func Choose[P any](asked Tables, printers map[Tables]P) (chosen []P) {
	for table := Tables(1); table != 0; table <<= 1 {
		if p, ok := printers[table]; ok && asked&table != 0 {
			chosen = append(chosen, p)
		}
	}
	return chosen
}

// Command is a word of a request.
type Command struct {
	Name   string
	Tables Tables
}

// common is ordered: a shortened word means the first command that it begins.
var common = []Command{
	{"all", runtime | startup}, {"runtime", runtime}, {"startup", startup},
	{"neighbors", Neighbors}, {"neighbours", Neighbors | Links},
	{"links", Links}, {"routes", Routes}, {"hna", HNA}, {"mid", MID},
	{"topology", Topology}, {"gateways", Gateways}, {"interfaces", Interfaces},
	{"2hop", TwoHop}, {"sgw", SmartGateway}, {"version", Version},
	{"olsrd.conf", ConfigFile},
}

// ParseTables returns what a path asks for, or nothing if any word of it is
// unknown. An empty path asks for all of olsrd's tables.
//
// olsrd's releases disagree on whether it is /lin or /links, and scripts of
// every age are in use, so a word may stop anywhere after its third letter.
func ParseTables(path string, own []Command) Tables {
	if path == "" {
		return runtime | startup | ConfigFile
	}
	if path[0] != '/' {
		return 0
	}
	var all Tables
	for word := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		tables := lookUp(word, common, own)
		if tables == 0 {
			return 0
		}
		all |= tables
	}
	return all
}

func lookUp(word string, lists ...[]Command) Tables {
	const shortest = 3
	for _, list := range lists {
		for _, command := range list {
			if len(word) >= shortest && strings.HasPrefix(command.Name, word) {
				return command.Tables
			}
		}
	}
	return 0
}
