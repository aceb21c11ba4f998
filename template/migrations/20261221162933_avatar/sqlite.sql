ALTER TABLE `user` ADD `avatar` text;
