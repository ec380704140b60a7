//! What an evaluation reads, creates and depends on, besides the values of its operands.
//!
//! A built-in function declares its effects beside its signature. `plan/effects.rs` gives those of every other
//! construct, and `optimize/facts.rs` adds them up. Nothing else in the optimiser knows a function by its name, save
//! to recognise a shape that it rewrites.

bitflags::bitflags! {
    /// Each flag says that something *may* happen. To declare too many only costs speed.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Effects: u32 {
        /// Reads XML documents by name, and so may give nodes that another expression gives too.
        const READS_DOCUMENTS = 1;
        /// Reads a CSV or JSON Lines file.
        const READS_ROWS = 1 << 1;
        /// Reads any other file or URL, the environment, or the catalogue of the database.
        const READS_RESOURCES = 1 << 2;
        /// Asks a database or an endpoint, which need not answer two runs in the same order.
        const READS_SERVERS = 1 << 3;
        /// Reads the time at which the run began.
        const READS_CLOCK = 1 << 4;

        /// Constructs nodes, which are distinct from those of any other evaluation.
        const CREATES_NODES = 1 << 5;
        /// Makes blank nodes, which are distinct from those of any other evaluation.
        const CREATES_BLANK_NODES = 1 << 6;
        /// Makes triples from a template, and reports the invalid ones.
        const CREATES_TRIPLES = 1 << 7;
        /// Draws new values on each evaluation, as SPARQL's `RAND`, `UUID` and `BNODE` do.
        const NON_DETERMINISTIC = 1 << 8;
        /// Writes a line for the user to see.
        const TRACES = 1 << 9;

        /// Depends on the context item.
        const USES_FOCUS = 1 << 10;
        /// Depends on the context position or size.
        const USES_POSITION = 1 << 11;
        /// Calls a function item, and so has the effects of any function that the program makes an item of.
        const CALLS_FUNCTION_ITEMS = 1 << 12;
        /// Makes an item of any built-in or public function, which the script need not name.
        const LOOKS_UP_FUNCTIONS = 1 << 13;

        // What a function does with the nodes that it is given. Without any of these flags, it sees only how many
        // nodes there are, and the names, attributes and namespaces of each node and its ancestors.

        /// Reads the string value or the descendants of a node.
        const READS_CONTENT = 1 << 14;
        /// Reads, and may give, any part of the tree that a node is in.
        const READS_TREE = 1 << 15;
        /// Turns the identity of a node into a value.
        const READS_IDENTITY = 1 << 16;
        /// Compares the nodes with one another, by identity or document order.
        const COMPARES_NODES = 1 << 17;
        /// Gives items that it was given, alone or in a map or an array.
        const RETURNS_ARGUMENTS = 1 << 18;
        /// Gives the root of a node's tree.
        const RETURNS_ROOT = 1 << 19;
        /// Puts items that it was given into an error, where a `catch` finds them.
        const RAISES_ARGUMENTS = 1 << 20;

        // Only constructs of the plan have these.

        /// Runs an SQL clause, whose rows come in no fixed order.
        const SCANS_TABLES = 1 << 21;
        /// Runs an `endpoint` clause, whose requests the loop around it gathers into batches.
        const BATCHES_REQUESTS = 1 << 22;
        /// Reads a file a batch at a time, so that keeping the result would undo the saving.
        const STREAMS = 1 << 23;
        /// Enters a function that can call itself, and so may never end.
        const RECURSES = 1 << 24;
        /// Reads the current row of a mapping, which is in no variable.
        const USES_MAPPED_ROW = 1 << 25;
        /// Runs an `sqlQuery` for which the database draws new values each time, or reads its own clock.
        const DRAWS_IN_DATABASE = 1 << 26;
    }
}

impl Effects {
    pub const NONE: Self = Self::empty();

    /// The result depends only on the values of the arguments, and may hold their items.
    pub const PURE: Self = Self::READS_CONTENT.union(Self::RETURNS_ARGUMENTS);

    /// Any way to reach beyond the script.
    pub const READS_OUTSIDE: Self =
        Self::READS_DOCUMENTS.union(Self::READS_ROWS).union(Self::READS_RESOURCES).union(Self::READS_SERVERS);

    /// The dependence on the focus, which ends where an expression sets a focus of its own.
    pub const FOCUS: Self = Self::USES_FOCUS.union(Self::USES_POSITION);

    /// All that may be true of a function of the caller's own. It is given copies, and what it gives is copied.
    pub const OF_CUSTOM_FUNCTIONS: Self =
        Self::READS_CONTENT.union(Self::READS_RESOURCES).union(Self::CREATES_NODES).union(Self::CREATES_BLANK_NODES);

    /// A function that hands its arguments to a function item, as `fn:for-each` does.
    pub const HIGHER_ORDER: Self = Self::PURE.union(Self::CALLS_FUNCTION_ITEMS);
}
