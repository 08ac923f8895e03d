package jsoninfo

import (
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr/plugin/internal/report"
	"github.com/olsdn/olsdn/olsr/wire"
)

var messageKinds = [...]string{"hello", "tc", "mid", "hna"}

func timers(i *config.Interface) [len(messageKinds)]config.Timer {
	return [...]config.Timer{i.Hello, i.TC, i.MID, i.HNA}
}

func (p printer) interfaces() {
	defaults := &p.Settings.InterfaceDefaults
	report.Objects(p.JSON, "interfaces", p.AllInterfaces(), func(i report.Interface) {
		p.String("name", i.Name)
		p.Bool("configured", i.Up)
		p.Bool("hostEmulation", false)
		p.address("hostEmulationAddress", netip.Addr{})
		p.Object("olsrInterface", func() {
			p.Bool("up", i.Up)
			if i.Up {
				p.interfaceAddresses(i)
				p.interfaceState(i)
			}
		})
		ownMultipliers := 1 // olsrd counts no further
		if slices.Equal(i.Multipliers, defaults.Multipliers) {
			ownMultipliers = 0
		}
		p.interfaceSettings("InterfaceConfiguration", &i.Interface, ownMultipliers)
		p.interfaceSettings("InterfaceConfigurationDefaults", p.ownSettingsMask(&i.Interface), -1)
	})
}

// ownSettingsMask returns what olsrd prints as an interface's defaults. That is
// in truth a mask, with all bits set in what the interface's own block names.
func (p printer) ownSettingsMask(i *config.Interface) *config.Interface {
	defaults := &p.Settings.InterfaceDefaults
	bits := func(own, inherited netip.Addr) netip.Addr {
		if own == inherited {
			return netip.Addr{}
		}
		mask, _ := netip.AddrFromSlice(net.CIDRMask(own.BitLen(), own.BitLen()))
		return mask
	}
	return &config.Interface{
		IPv4Broadcast:     bits(i.IPv4Broadcast, defaults.IPv4Broadcast),
		IPv6Multicast:     bits(i.IPv6Multicast, defaults.IPv6Multicast),
		IPv4Source:        bits(i.IPv4Source, defaults.IPv4Source),
		Mode:              report.Either(i.Mode == defaults.Mode, "mesh", ""),
		Weight:            config.AutoWeight,
		AutoDetectChanges: i.AutoDetectChanges != defaults.AutoDetectChanges,
	}
}

func (p printer) interfaceAddresses(i report.Interface) {
	only4 := func(text string) string { return report.Either(p.Settings.IPv6, "0.0.0.0", text) }
	only6 := func(text string) string { return report.Either(p.Settings.IPv6, text, "::") }
	p.String("ipv4Address", only4(p.Addr(i.Live.Addr)))
	p.String("ipv4Netmask", only4(report.Netmask(i.Device.Addr)))
	p.String("ipv4Broadcast", only4(p.Addr(i.Device.Dst)))
	p.String("mode", i.Mode)
	p.String("ipv6Address", only6(p.Addr(i.Live.Addr)))
	p.String("ipv6Multicast", only6(p.Addr(i.Device.Dst)))
	p.address("ipAddress", i.Live.Addr)
}

func (p printer) interfaceState(i report.Interface) {
	p.Bool("emulatedInterface", false)
	p.Int("olsrSocket", 0)
	p.Int("sendSocket", 0)
	p.Int("metric", int64(i.Live.Weight))
	p.Int("mtu", int64(i.Payload()))
	p.Int("flags", kernelFlags(i.Device.Flags))
	p.Int("index", int64(i.Device.Index))
	p.Bool("wireless", i.Device.Wireless)
	p.String("name", i.Name)
	p.Int("seqNum", 0)
	p.Object("messageTimes", func() {
		for _, kind := range messageKinds {
			p.Int(kind, 0)
		}
	})
	p.Bool("icmpRedirectBackup", !p.Settings.IPv6)
	p.Bool("spoofFilterBackup", !p.Settings.IPv6)
	p.Int("helloEmissionInterval", i.Hello.Interval.Milliseconds())
	p.Object("validityTimes", func() {
		for k, timer := range timers(&i.Interface) {
			p.Int(messageKinds[k], wire.TimeOf(timer.Validity).Duration().Milliseconds())
		}
	})
	p.Int("forwardingTimeout", 0)
	p.Int("sgwZeroBwTimeout", 0)
	p.Int("ttlIndex", 0)
	p.Bool("immediateSendTc", i.TC.Interval < i.Hello.Interval)
}

var flagBits = []struct {
	flag net.Flags
	bits int64
}{
	{net.FlagUp, unix.IFF_UP},
	{net.FlagBroadcast, unix.IFF_BROADCAST},
	{net.FlagLoopback, unix.IFF_LOOPBACK},
	{net.FlagPointToPoint, unix.IFF_POINTOPOINT | unix.IFF_NOARP},
	{net.FlagMulticast, unix.IFF_MULTICAST},
	{net.FlagRunning, unix.IFF_RUNNING},
}

func kernelFlags(flags net.Flags) (bits int64) {
	for _, f := range flagBits {
		if flags&f.flag != 0 {
			bits |= f.bits
		}
	}
	return bits
}

func (p printer) interfaceSettings(key string, i *config.Interface, multipliers int) {
	p.Object(key, func() {
		p.address("ipv4Broadcast", i.IPv4Broadcast)
		p.address("ipv6Multicast", i.IPv6Multicast)
		p.address("ipv4Source", i.IPv4Source)
		p.prefix("ipv6Source", "ipv6SourcePrefixLength", i.IPv6Source)
		p.String("mode", i.Mode)
		p.Int("weightValue", int64(max(i.Weight, 0)))
		p.Bool("weightFixed", i.Weight != config.AutoWeight)
		for k, timer := range timers(i) {
			p.Object(messageKinds[k], func() {
				p.setting("emissionInterval", timer.Interval.Seconds())
				p.setting("validityTime", timer.Validity.Seconds())
			})
		}
		// olsrd lists those of InterfaceDefaults for every interface.
		report.Objects(p.JSON, "linkQualityMultipliers", reversed(p.Settings.InterfaceDefaults.Multipliers), func(m config.Multiplier) {
			p.address("route", m.Neighbor)
			p.Float("multiplier", float64(int(m.Factor*multiplierOne))/(multiplierOne-1))
		})
		p.Int("linkQualityMultipliersCount", int64(multipliers))
		p.Bool("autoDetectChanges", i.AutoDetectChanges)
	})
}
