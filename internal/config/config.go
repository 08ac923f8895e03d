// Package config reads YAML, olsrd.conf, OpenWrt's UCI and olsrd's command
// line into one checked Config.
//
// The yaml tag of a field is its key. A range tag holds the least and the
// greatest value allowed, and a oneof tag the words allowed, whatever the
// format that the value came from.
package config

// Config is everything that one process is told. It is not changed once loaded.
type Config struct {
	// File is the file that was read, or the default one if none was.
	File string `yaml:"-"`
	// Foreground is set by -nofork.
	Foreground bool   `yaml:"-"`
	PidFile    string `yaml:"pid_file"`

	// OLSR and OLSR6 are nil for a family that is not routed.
	OLSR  *Instance `yaml:"olsr"`
	OLSR6 *Instance `yaml:"olsr6"`

	SDN        *SDN        `yaml:"sdn"`        // nil: plain OLSR
	Gateway    *Gateway    `yaml:"gateway"`    // nil: no uplink
	Controller *Controller `yaml:"controller"` // nil: no such section
	BGP        *BGP        `yaml:"bgp"`        // nil: no such section
	Metrics    *Metrics    `yaml:"metrics"`    // olsdnd's; nil: none
}

// Instances returns the families that are routed, IPv4 first.
func (c *Config) Instances() []*Instance {
	var all []*Instance
	for _, in := range []*Instance{c.OLSR, c.OLSR6} {
		if in != nil {
			all = append(all, in)
		}
	}
	return all
}

// DebugLevel returns the highest debug level of any family.
func (c *Config) DebugLevel() int {
	level := 0
	for _, in := range c.Instances() {
		level = max(level, in.DebugLevel)
	}
	return level
}
