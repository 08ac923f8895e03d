package authority

// TokenTable stays out of backups, from which a used token could come back to life.
const TokenTable = string(tokens)

// Tables names those that a restored backup may add to, but must not turn back.
func Tables() []string {
	return []string{string(issued), string(revoked), string(notices), string(tokens)}
}

// Learnt reports whether a controller fills a table with no admin, from the routers that find it.
func Learnt(table string) bool { return table == string(issued) || table == string(notices) }
