// Package netfilter keeps a gateway's NAT and its owner's cap in an nftables
// table of their own. It touches no other table.
package netfilter

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"
)

// tableName is that of the table, in the family ip or ip6.
const tableName = "olsdn-gateway"

// checkInterval is how soon the table is back after a firewall's reload has flushed it.
const checkInterval = time.Second

// Settings are for one IP version.
type Settings struct {
	IPv6   bool
	Uplink string
	// NAT masquerades what leaves by the uplink, unless its source is Public.
	NAT    bool
	Public []netip.Prefix
	// Cap and UploadCap bound what is forwarded between uplink and mesh, in bit/s. Zero is no bound.
	Cap, UploadCap uint64
}

// Needed reports whether the settings call for a table.
func (s Settings) Needed() bool { return s.NAT || s.Cap > 0 || s.UploadCap > 0 }

func (s Settings) table() *nftables.Table {
	if s.IPv6 {
		return &nftables.Table{Name: tableName, Family: nftables.TableFamilyIPv6}
	}
	return &nftables.Table{Name: tableName, Family: nftables.TableFamilyIPv4}
}

// Keep holds the table in place until ctx ends, and leaves it for the next Keep
// or for Remove. mesh names the devices that lead to the mesh just now.
func Keep(ctx context.Context, s Settings, mesh func() []string, log *slog.Logger) error {
	tick := time.NewTicker(checkInterval)
	defer tick.Stop()
	var written []string
	for first := true; ; first = false {
		devices := slices.Compact(slices.Sorted(slices.Values(mesh())))
		lost := !first && !s.inForce(written)
		if lost {
			log.Warn("the gateway's nftables table was removed, and is put back", "table", tableName)
		}
		if first || lost || !slices.Equal(devices, written) {
			if err := s.write(devices); err != nil {
				return fmt.Errorf("gateway.nat and gateway.cap are not in force: writing the nftables table %q: %w", tableName, err)
			}
			written = devices
		}
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
	}
}

// inForce also notices a table that was emptied and left in place.
func (s Settings) inForce(mesh []string) bool {
	rules, err := new(nftables.Conn).GetRules(s.table(), &nftables.Chain{Name: forwardChain})
	return err == nil && len(rules) > 0 || !s.NAT && len(mesh) == 0 // a cap has rules only for mesh devices
}

// Remove deletes the table, if there is one.
func Remove(s Settings) error {
	var c nftables.Conn
	c.DelTable(c.AddTable(s.table()))
	if err := c.Flush(); err != nil {
		return fmt.Errorf("removing the nftables table %q: %w", tableName, err)
	}
	return nil
}
