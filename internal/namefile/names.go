package namefile

import (
	"context"
	"net/netip"
	"time"
)

// Names reads nameservice's usual files once. One that cannot be read names nobody.
func Names() map[netip.Addr]string {
	names := map[netip.Addr]string{}
	for _, name := range usual {
		s := source{name: name, optional: true}
		if s.read(context.Background(), time.Time{}) != nil {
			continue
		}
		for addr, place := range s.places {
			if names[addr] == "" && place.Name != "" {
				names[addr] = place.Name
			}
		}
	}
	return names
}
