package nft

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// batchRoom bounds a socket's buffers, and is taken only as it is needed. A
// transaction is one datagram, and each of its rules is echoed and acknowledged
// before any answer is read. The usual buffers hold about a hundred rules.
const batchRoom = 64 << 20

// NewBatch returns a connection for a transaction of any size. In a user
// namespace the system's limits on buffers hold.
func NewBatch() *nftables.Conn {
	c := new(nftables.Conn)
	nftables.WithSockOptions(func(socket *netlink.Conn) error {
		return errors.Join(socket.SetReadBuffer(batchRoom), socket.SetWriteBuffer(batchRoom))
	})(c)
	return c
}

// Tables returns the tables of this name in the given families. A kernel without nftables has none.
func Tables(name string, families ...nftables.TableFamily) ([]*nftables.Table, error) {
	tables, err := new(nftables.Conn).ListTables()
	absent := errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EINVAL)
	if err != nil && !absent {
		return nil, fmt.Errorf("listing the nftables tables: %w", err)
	}
	return slices.DeleteFunc(tables, func(t *nftables.Table) bool { return t.Name != name || !slices.Contains(families, t.Family) }), nil
}
