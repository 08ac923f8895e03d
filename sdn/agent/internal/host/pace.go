package host

import (
	"fmt"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/nft"
	"github.com/olsdn/olsdn/internal/rule"
)

const (
	// maxPacedClients are told apart. All together may open allClients times as
	// many connections as one, which stops a client that makes up its addresses.
	maxPacedClients = 4096
	allClients      = 4
	pacedFor        = 5 * time.Second
	pacedName       = "paced"
	untoldName      = "untold"
)

// Pace drops the first packets of a client's TCP connections beyond rate a
// second, on their way into the switch. Each costs the switch a slow lookup, and
// a flood of them leaves it no time for other clients or for the controller.
// Call it after Apply. It is a step of its own, since a kernel may lack its parts.
func (f Filter) Pace(standIns []string, rate int) error {
	if rate == 0 || len(standIns) == 0 {
		return nil
	}
	c := nft.NewBatch()
	table := f.ipTable()
	clients := &nftables.Set{
		Table: table, Name: pacedName, KeyType: rule.Pick(f.Family, nftables.TypeIPAddr, nftables.TypeIP6Addr),
		Dynamic: true, HasTimeout: true, Timeout: pacedFor, Size: maxPacedClients,
	}
	if err := c.AddSet(clients, nil); err != nil {
		return err
	}
	count := func(name string) []expr.Any {
		c.AddObj(&nftables.CounterObj{Table: table, Name: name})
		return []expr.Any{&expr.Objref{Type: unix.NFT_OBJECT_COUNTER, Name: name}}
	}
	over := func(rate int) expr.Any {
		return &expr.Limit{Type: expr.LimitTypePkts, Rate: uint64(rate), Unit: expr.LimitTimeSecond, Burst: uint32(rate), Over: true}
	}
	drop := append(count(pacedName), nft.Verdict(expr.VerdictDrop)...)
	opening := c.AddChain(&nftables.Chain{Table: table, Name: "opening"})
	source := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: rule.Pick[uint32](f.Family, 12, 8), Len: clients.KeyType.Bytes}
	nft.Add(c, opening, []expr.Any{
		source,
		&expr.Dynset{SrcRegKey: 1, SetName: clients.Name, SetID: clients.ID, Operation: unix.NFT_DYNSET_OP_UPDATE, Exprs: []expr.Any{over(rate)}},
	}, drop)
	nft.Add(c, opening, []expr.Any{source, &expr.Lookup{SourceRegister: 1, SetName: clients.Name, SetID: clients.ID, Invert: true}}, count(untoldName))
	nft.Add(c, opening, []expr.Any{over(allClients * rate)}, drop)

	chain := addFilterChain(c, table, "pace", nftables.ChainHookForward)
	first := gate(c, chain, tcpFlags(inet.SYN|inet.ACK, inet.SYN))
	for _, device := range standIns {
		nft.Add(c, first, nft.Device(expr.MetaKeyOIFNAME, device), nft.Jump(opening.Name))
	}
	if err := c.Flush(); err != nil {
		return fmt.Errorf("writing the nftables chain %q: %w", chain.Name, err)
	}
	return nil
}

// Paced returns how many packets Pace has dropped since the last call, and how
// many came from clients that it had no room to tell apart.
func (f Filter) Paced() (dropped, untold uint64) { return f.reset(pacedName), f.reset(untoldName) }

func (f Filter) reset(name string) uint64 {
	object, _ := new(nftables.Conn).ResetObject(&nftables.CounterObj{Table: f.ipTable(), Name: name})
	if counter, ok := object.(*nftables.CounterObj); ok {
		return counter.Packets
	}
	return 0 // nothing is paced
}
